import { basename, join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { hashOf } from '../../common/hash.ts'
import type { JobCode } from '../../spec/job-file.ts'
import { build, directoryOf } from './esbuild.ts'

/** A job module and the files it imports, as one JavaScript module with a source map. Packages stay imports. */
export interface CompiledModule {
  /** The file name that it runs under, from which packages are found. */
  url: string
  text: string
  /** Of the user's sources, wherever they are on disk. */
  hash: string
}

/** CommonJS files in the bundle reach packages through this. */
const REQUIRE =
  "import { createRequire as __millraceRequire } from 'node:module'; const require = __millraceRequire(import.meta.url);"

/** Compiles without running anything. `onRead` is told of each of the user's files. */
export async function compileModule(code: JobCode, onRead?: (path: string) => void): Promise<CompiledModule> {
  const sources = code.kind === 'text' ? [code.text] : []
  const outfile = join(directoryOf(code), `${code.kind === 'file' ? basename(code.path) : 'job'}.compiled.mjs`)
  const options = {
    outfile,
    packages: 'external',
    banner: { js: REQUIRE },
    sourcemap: 'inline',
    sourcesContent: false,
  } as const
  const text = await build(code, options, (path, source) => {
    sources.push(source)
    onRead?.(path)
  })
  return { url: pathToFileURL(outfile).href, text, hash: hashOf(sources.sort()) }
}
