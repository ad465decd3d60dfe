#!/bin/bash
# Makes the libFuzzer targets and runs each for a while. Run it in a build configured with
#
#   --disable-shared CC=clang
#   CFLAGS='-g -fsanitize=address,undefined,fuzzer-no-link -fno-sanitize-recover=all'
#
#   tests/fuzz/fuzz.sh [SECONDS [TARGET...]]
#
# Corpora and failing inputs stay in that build's tests/fuzz/. To replay an input, give it to its
# target as the argument.
set -euo pipefail

seconds=${1:-3}
seed=${SEED:-$((RANDOM + 1))}
targets=("${@:2}")
((${#targets[@]})) || targets=(label chunk summary log control btree)

make --silent -j2 "${targets[@]/#/tests/fuzz/}"
cd tests/fuzz
failed=0
for target in "${targets[@]}"; do
  mkdir -p "$target.corpus"
  if "./$target" -seed="$seed" -max_total_time="$seconds" -timeout=30 -max_len=16384 \
    -malloc_limit_mb=256 "$target.corpus" >"$target.output" 2>&1; then
    echo "ok - $target, seed $seed: $(tail -n 1 "$target.output")"
  else
    tail -n 60 "$target.output" | sed 's/^/# /'
    echo "not ok - $target, seed $seed"
    failed=1
  fi
done
exit $failed
