"""The questions that users ask: each checks its options, runs the evaluator and answers."""
