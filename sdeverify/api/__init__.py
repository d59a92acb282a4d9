"""The functions that `sdeverify` exports."""
