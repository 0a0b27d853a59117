"""tools/bench-move: what moving a site between nodes costs."""
