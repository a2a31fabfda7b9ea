"""The dialogs of Suggest."""
