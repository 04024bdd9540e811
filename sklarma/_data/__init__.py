"""From the user's frames and dates to arrays on a regular grid."""
