"""Reading tables of counts as agencies publish them and as people save them."""
