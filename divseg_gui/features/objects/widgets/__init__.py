"""The class panel and the object panel."""
