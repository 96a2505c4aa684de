"""The running gateway as routes and plugins see it: command routing, bulk writes, presence and expiry."""
