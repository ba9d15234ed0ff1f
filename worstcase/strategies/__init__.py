"""How vines are proposed and compared. Everything here runs on the search's own draws."""
