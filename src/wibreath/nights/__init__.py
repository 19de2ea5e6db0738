"""What a night adds up to, its history, report and exports. None of it needs a gateway.

Readings give `events` and `reviews`, which a `sleep_record` keeps. `sleeps` says where a night
begins and ends, `counted` what counts, and `night` adds that up. `history` stores it all. `answer`
puts a night into words, and the other modules each write it in one form.
"""
