"""The review's buttons, its dialogs and the contact sheet."""
