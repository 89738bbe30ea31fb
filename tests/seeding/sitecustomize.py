"""Python runs this in every process that the tests start, since conftest puts it on the path."""

import seed_shift

seed_shift.install()
