"""The experiments of Qian, Wang, Wang and Zou, rerun with cpstream. docs/paper.md has the results."""
