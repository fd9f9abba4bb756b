"""From circuits and a device to the chances of their records.

Circuits that share their gates are gathered into a family, so that what they share is worked out once.
`predict_records` takes a family and the noise, and chooses an engine. The usual engine writes the density
matrix's whole history as a product of tensors, and sums that product.

Read `noise/batch_axes.py` and `noise/timeline.py` first, and then these files in order:

1. `families` has what goes in and what comes out, and `engines` chooses the engine.
2. `circuit_sets` is the way in for plain circuits. It finds their families (`stacking`) and leaves out
   whatever cannot affect the wanted bits (`light_cone`).
3. `circuit_network` writes the tensors, helped by `pending_idling`, `record_conditions` and
   `spent_coherence`. `slow_noise` averages over detunings that differ from shot to shot.
4. `lowering` chooses the steps, and `network_evaluation` sums them within the `network_limits`.
5. `network_steps`, `branched_rounds`, `free_waits` and `paired_states` are short cuts. They only save time
   and memory, so skip them at first.
6. `trajectories` follows single shots of circuits that are too large to sum.

`circuit_prediction` and `device_sampler` are the public faces of all this. The files share these words:

- A *record* is one possible set of values of the wanted bits.
- A *check* is a measurement of which we ask only whether it passed. A shot that fails one is *flagged*.
- A *family* is a set of circuits that differ only in single-qubit gates, waits and how they end. Each
  circuit is the family's periods, then its tail, and then one of its endings.
- A *period* is one wait and the recovery round after it. The *tail* is whatever else all the circuits
  share, such as the last wait. An *ending* is one way to finish, such as a readout in one basis.
- A *variant* is one of several sets of noise values that are evaluated side by side.
- A *nudge* is the tiny change of one value that gives a derivative. Each nudge is one variant.
- A *draw* is one sample of the *slow noise*, the detunings that change between shots but not within one.
- A *wire* is the tensor index that carries a qubit from one tensor to the next, and a *cut* is every
  qubit's wire at one instant.
- An *exposure* is a stretch of time in which a qubit's detuning turns its phase. It becomes a tensor only
  once the detuning has been drawn or averaged.
- A *part* is a tensor or an exposure. A *step* is a part, or a whole period that takes a short cut.
- To *lower* a family is to rewrite its timelines as steps, as a compiler lowers a program.
"""
