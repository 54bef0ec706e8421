// Usage: node scripts/build.ts [FOLDER]. Bundled, since loading a few files rather than 200 halves a process's start.
import { spawnSync } from 'node:child_process'
import { readFileSync, rmSync } from 'node:fs'
import { build } from 'esbuild'
import { ENTRIES } from '../src/common/own-files.ts'

const outdir = process.argv[2] ?? 'dist'

rmSync(outdir, { recursive: true, force: true })
const { status } = spawnSync('node_modules/.bin/tsc', ['--emitDeclarationOnly', '--outDir', outdir], {
  stdio: 'inherit',
})
if (status !== 0) process.exit(1)
await build({
  entryPoints: ['cli/main', 'testing/index', ...Object.values(ENTRIES)].map((name) => `src/${name}.ts`),
  outdir,
  outbase: 'src',
  // One folder down, which src/common/own-files.ts relies on.
  chunkNames: 'chunks/[name]-[hash]',
  bundle: true,
  splitting: true,
  packages: 'external',
  platform: 'node',
  format: 'esm',
  target: 'node24',
})
await build({
  entryPoints: ['app.ts', 'app.css', 'index.html'].map((name) => `src/dashboard/page/${name}`),
  outdir: `${outdir}/dashboard`,
  loader: { '.html': 'copy' },
  bundle: true,
  minify: true,
  format: 'esm',
  target: 'es2022',
  banner: { js: `/*! Includes uPlot.\n${readFileSync('node_modules/uplot/LICENSE', 'utf8')}\n*/` },
})
