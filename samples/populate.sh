#!/usr/bin/env bash
# Fills a directory with a C toolchain, its headers, and the zstd sources that Cargo has fetched.
# `chroot DIRECTORY make -C zstd` then builds them without reading anything outside it.
set -euo pipefail
cd "$1"
zstd_sources=("${CARGO_HOME:-$HOME/.cargo}"/registry/src/*/zstd-sys-*/zstd/lib)
mkdir -p tmp usr/{bin,include,lib,lib64}
ln -s usr/{bin,lib,lib64} .
programs=(/usr/bin/{ar,as,cc,make,sh} "$(cc -print-prog-name=cc1)")
mapfile -t libraries < <(ldd "${programs[@]}" | grep -o '/[^ ]* (' | tr -d ' (' | sort -u)
cp -rL --parents "${programs[@]}" "${libraries[@]}" "$(cc -print-file-name=include)" .
cp -r /usr/include/{*.h,asm-generic,c++,linux,*-linux-gnu} usr/include
cp -r "${zstd_sources[0]}" zstd
cat >zstd/Makefile <<'END'
CFLAGS = -O0 -DZSTD_DISABLE_ASM
libzstd.a: $(patsubst %.c,%.o,$(wildcard common/*.c compress/*.c decompress/*.c dictBuilder/*.c))
	ar rcs $@ $^
END
