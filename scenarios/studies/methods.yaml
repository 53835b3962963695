# Six distributed methods on one problem. A baseline's message holds a price for every row of every
# constraint, so compare bytes as well as rounds. With --report, start at figures/best.png.
version: 1
name: methods
description: Six distributed methods on the charging scenario, with the baselines' parameter swept
scenario: charging
stop: {iterations: 10000, tolerance: 1e-9}
methods:
  - {name: cpgd, inner_rounds: 1}
  - {name: cpgd, inner_rounds: 10, stop: {iterations: 1000}}  # the others' 10,000 rounds
  # A fixed step leaves a bias in proportion to it, so the automatic 1/L would be unfair here.
  - {name: acpgd, step: [0.01, 0.001, 0.0001]}
  - dys
  - hpr
  # Tracking-ADMM's step is its penalty c.
  - {name: tracking_admm, step: [0.001, 0.003, 0.01, 0.03]}
  - name: dual_subgradient
    # Its proof needs a power above 1/2. One near that forgets the first iterates soonest.
    step: [0.03/k, 0.1/k, 0.3/k,
           {scale: 0.01, power: 0.51}, {scale: 0.03, power: 0.51}, {scale: 0.1, power: 0.51}]
accuracies: [5e-2, 1e-2, 1e-4, 1e-6]
figure: {x: [rounds, messages, bytes]}
