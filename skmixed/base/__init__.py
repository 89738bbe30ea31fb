"""Internal: what the estimators share. Each class here serves one kind of public member."""
