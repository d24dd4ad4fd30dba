"""The series that users hold, which opens, saves, converts and draws itself."""
