"""Pictures of wavelets and gathers, drawn without a screen."""
