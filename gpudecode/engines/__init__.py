"""Each way of decoding, behind one protocol, and the trial shots that choose among them."""
