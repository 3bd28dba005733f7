"""The methods. Each yields iterates on a `LogProblem`, and `choice.py` says when it is used."""
