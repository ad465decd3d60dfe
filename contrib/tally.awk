# Counts the tests in one program's log and prints "PASSED FAILED SKIPPED". `status` is the
# program's exit status, which has the last word: Criterion's own totals show no leak, and a script
# that dies prints no "not ok". A program that reports no totals is one test.

/^\[====\] Synthesis: / { passed += $7; failed += $10; next }
/^\[SKIP\] / || /^ok( .*)? # [Ss][Kk][Ii][Pp]/ { skipped++; next }
/^ok( |$)/ { passed++ }
/^not ok( |$)/ { failed++ }

END {
    if (status == 77 && !skipped)
        skipped = 1
    else if (status != 0 && status != 77 && !failed)
        failed = 1
    else if (passed + failed + skipped == 0)
        passed = 1
    print passed + 0, failed + 0, skipped + 0
}
