# yaml-language-server: $schema=../../experiments.schema.json
#
# Edit this file while the demo runs: a change applies within a second. A mistake is logged with its line, and the
# last good settings stay. A stored version wins over this file, and a ramp stores one, with `select`, at each step.
experiments:
  # Who takes the payment. Try `select: { mode: fixed, trial: acme }`, and place an order.
  payments:
    trials:
      acme: plugin:acme.payments/acme
    select:
      mode: split
      weights: { control: 50%, wallet: 25%, acme: 25% }
    onError: control

  # A good trial: lower prices sell more. The holds are seconds, so that you can watch. Yours would be hours.
  pricing:
    select:
      mode: split
      weights: { control: 50%, discount: 50% }
    metrics:
      purchase: { type: binary }
      revenue: { type: continuous }
    guardrails:
      - { metric: errors, tolerance: 1% }
    ramp:
      - { traffic: 10%, hold: 10s, minimumUsers: 50 }
      - { traffic: 25%, hold: 10s, minimumUsers: 150 }
      - { traffic: 50%, hold: 15s, minimumUsers: 400 }
      - { traffic: 100% }

  # A bad trial: the courier often fails. The control answers for it, until the guardrail rolls it back.
  delivery:
    select:
      mode: split
      weights: { control: 50%, courier: 50% }
    onError: control
    guardrails:
      - { metric: errors, tolerance: 1% }
    ramp:
      - { traffic: 10%, hold: 10s, minimumUsers: 50 }
      - { traffic: 25%, hold: 1m, minimumUsers: 1000 }
      - { traffic: 100% }

  # A trial that nobody sees: it runs beside the control, and their answers are compared.
  search:
    shadow: { sample: 100% }
