"""Which way each class of prefixes takes. These decisions run in a small process of their own."""
