# The paper's claim (ii): inner rounds keep CPGD's iterates nearer to feasible than its rivals keep
# theirs. With --report, figures/best-violation.png has the violation against iterations and rounds.
version: 1
name: rivals
description: Our methods and their rivals on the paper's problem, with each rival's step swept
scenario: paper
stop: {iterations: 1000, tolerance: 1e-9}
methods:
  - {name: cpgd, step: 1/k, inner_rounds: [1, 10, 50]}
  - {name: acpgd, step: [0.00003, 0.0003, 0.003]}
  - hpr
  - {name: dys, step: [0.3, 0.5, 1]}
  - {name: tracking_admm, step: [0.03, 0.1, 0.3, 1]}
  - {name: dual_consensus_admm, step: [0.03, 0.1, 0.3]}
  - {name: dual_subgradient, step: [10/k, 20/k, 30/k, 40/k]}
  # The bound must exceed the optimal multipliers' 1-norm, which is 10.6.
  - {name: rsdd, args: {bound: 20}, step: [0.03/k, 0.1/k, 0.3/k]}
accuracies: [1e-2, 1e-4, 1e-6]
figure: {x: [iterations, rounds]}
