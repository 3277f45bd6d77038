// Reads a file through the 32-bit system calls, without libc.
static char buffer[4096];
static long long position;

static long call(long number, long a, long b, long c, long d, long e) {
  __asm__ volatile("int $0x80" : "+a"(number) : "b"(a), "c"(b), "d"(c), "S"(d), "D"(e) : "memory");
  return number;
}

void _start(void) {
  enum { EXIT = 1, READ = 3, OPEN = 5, LLSEEK = 140, PREAD = 180, LARGE_FILE = 0100000 };
  long file = call(OPEN, (long)"sparse", LARGE_FILE, 0, 0, 0);
  call(READ, file, (long)buffer, 100, 0, 0);
  call(PREAD, file, (long)buffer, 200, 5, 1);
  call(LLSEEK, file, 1, 4096, (long)&position, 0);
  call(READ, file, (long)buffer, 300, 0, 0);
  call(EXIT, 0, 0, 0, 0, 0);
}
