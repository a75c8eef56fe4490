"""The exact engine: Gillespie's process, sampled by thinning (Thanh, Priami and Zunino 2014).

Every count has a cap, every total a bracket and time a window, so that every rate has an upper
bound that holds for many events (`brackets`). Each transition holds tickets worth at least its
bound (`tickets`). Candidates come at the rate of all tickets, and a candidate is accepted with the
chance true rate / worth of its tickets (`kernel`). Nothing is approximated, and picking a
transition takes no search. Most candidates go by one of two short cuts along the same path
(`sprint`, `glide`).
"""
