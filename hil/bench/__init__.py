"""Running a profile on instruments, safely. Knows nothing of models, filters or plots."""
