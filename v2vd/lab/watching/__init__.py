"""`v2vd watch`: what a bystander can tell of the cars, from their messages alone."""
