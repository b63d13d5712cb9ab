"""Work on what has happened, or might have: recordings, replays, reports and calibration."""
