// The module behind src/runtime/formats/fast.
export * from './intern'
export * from './json'
export * from './layout'
export * from './split'
