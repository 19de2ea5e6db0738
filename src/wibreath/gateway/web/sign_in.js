// A mistyped token is nearly the right one, so it must not stay in the address or the history.
history.replaceState(null, "", location.pathname);
