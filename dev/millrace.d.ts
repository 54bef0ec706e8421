// What the type checker takes `millrace` to be in bench/jobs. tsconfig.json cannot point at src/index.ts itself, because
// esbuild would follow that and compile a second copy of the API into each job. It ignores a path to declarations.
export * from '../src/index.ts'
