# Your own nn.Module, as package.module.Class. Add its options with +model.KEY=VALUE.
name: ???
