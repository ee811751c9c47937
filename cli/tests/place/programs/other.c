static __attribute__((noinline)) int twin(int value) { return value * 7; }

int other(int value) { return twin(value) + 1; }
