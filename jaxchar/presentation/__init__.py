"""Words and plots that suit any method. A method's `Presenter` picks them, and adds its own."""
