"""Images and settings for boards, and the way onto them."""
