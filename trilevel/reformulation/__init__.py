"""The paper's single-level reformulations, built in linopy."""
