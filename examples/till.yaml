# Till lines of four bakeries, forecast by the hour. The data is simulated: `python simulate.py` writes it.
name: simulated-till
storage: out/till
data:
  sales: data/till_lines.csv
  kind: transactions               # lines are added up by period; an open hour with no line sold nothing
  keys: [store, article]
  store: store                     # a whole day with no line in a store is unknown, not zero
  time: sold_at
  targets: [quantity]
  text: article
frequency: 1h
horizon: 22                        # open hours: two trading days
calendar:
  timezone: Europe/London
  opens: "07:00"                   # closed hours are neither learnt from nor forecast
  closes: "18:00"
  hours:
    - {days: [sun], closed: true}
models: [mlp, dlinear]
train:
  time_limit: 120
checks:
  ignore: [stale_data]             # these sales end in 2025; keep the check for your own
