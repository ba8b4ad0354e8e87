"""What each vehicle and daemon did over time, packed so that an hour of a city fits in memory."""
