"""The tests of an instrumental-variables fit, as users call and read them."""
