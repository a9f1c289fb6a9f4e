"""From counts to the columns of a life table, with their sampling errors.

`preparation` turns a counts table into `blocks` of populations that share an age grid, which `populations` keeps. For
each question, `mortality` turns a block's rates into a `schedule` by the methods of `construction`, and applies any
`elimination`; `measures` then reads the answer off the schedule.
"""
