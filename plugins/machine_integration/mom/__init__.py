"""`kind = "mom"`: the gateway in front of a real MOM, to which it speaks as equipment does."""
