"""The named schemes, in the forms that run on any domain and with any term."""
