# Counts the tests in one program's log and prints "PASSED FAILED SKIPPED". `status` is the
# program's exit status, which has the last word: Criterion's own totals show no leak, and a script
# that dies prints no "not ok". A program that reports no totals is one test.

/^\[====\] Synthesis: / { passed += $7; failed += $10; planned += $4 ? $4 : 1 }
/^1\.\.[0-9]+$/ { planned += substr($0, 4) }
/^\[SKIP\] / || /^ok( .*)? # [Ss][Kk][Ii][Pp]/ { skipped++; next }
/^ok( |$)/ { passed++ }
/^not ok( |$)/ { failed++ }

END {
    if (status == 77)
        skipped += !skipped
    else if (status != 0 || passed + failed + skipped < planned)
        failed += !failed
    else if (passed + failed + skipped == 0)
        passed = 1
    print passed + 0, failed + 0, skipped + 0
}
