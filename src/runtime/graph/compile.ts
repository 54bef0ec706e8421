import { existsSync, readFileSync, realpathSync } from 'node:fs'
import { isBuiltin } from 'node:module'
import { basename, dirname, join } from 'node:path'
import { pathToFileURL } from 'node:url'
import type { BuildOptions, Plugin } from 'esbuild'
import { hashOf } from '../../common/hash.ts'
import type { JobCode } from '../../spec/job-file.ts'
import { build, directoryOf } from './esbuild.ts'

/** A job module and the files it imports, as one JavaScript module with a source map. Packages stay imports. */
export interface CompiledModule {
  /** The file name that it runs under, from which packages are found. */
  url: string
  text: string
  /** A hash of the user's sources, wherever they are on disk. */
  hash: string
  /** A hash of the versions of the packages that they import, directly or not. */
  packagesHash: string
}

/** CommonJS files in the bundle reach packages through this. */
const REQUIRE =
  "import { createRequire as __millraceRequire } from 'node:module'; const require = __millraceRequire(import.meta.url);"

/** Compiles without running anything. `onRead` is told of each of the user's files. */
export async function compileModule(code: JobCode, onRead?: (path: string) => void): Promise<CompiledModule> {
  const sources = code.kind === 'text' ? [code.text] : []
  const outfile = join(directoryOf(code), `${code.kind === 'file' ? basename(code.path) : 'job'}.compiled.mjs`)
  const imports: Import[] = []
  const options = {
    outfile,
    packages: 'external',
    banner: { js: REQUIRE },
    sourcemap: 'inline',
    sourcesContent: false,
    plugins: [noteImports(imports)],
  } satisfies BuildOptions
  const text = await build(code, options, (path, source) => {
    sources.push(source)
    onRead?.(path)
  })
  return {
    url: pathToFileURL(outfile).href,
    text,
    hash: hashOf(sources.sort()),
    packagesHash: hashOf(versionsOf(imports)),
  }
}

/** A package's name, and the folder from which it is looked for. */
type Import = [name: string, from: string]

function noteImports(imports: Import[]): Plugin {
  return {
    name: 'note-imports',
    setup: (builder) =>
      builder.onResolve({ filter: /^[^./]/ }, ({ path, resolveDir }) => {
        if (!isBuiltin(path)) imports.push([path.split('/', path.startsWith('@') ? 2 : 1).join('/'), resolveDir])
        return undefined
      }),
  }
}

/** Millrace itself is left out, since an upgrade of it keeps routing as it was. */
function versionsOf(imports: readonly Import[]): string[] {
  const versions = new Map<string, string>()
  const waiting = [...imports]
  for (const [name, from] of waiting) {
    const folder = name === 'millrace' ? undefined : folderOf(name, from)
    if (folder === undefined || versions.has(folder)) continue
    const text = readFileSync(join(folder, 'package.json'), 'utf8').replace(/^\uFEFF/, '')
    const { version, dependencies = {} } = JSON.parse(text) as { version?: string; dependencies?: object }
    versions.set(folder, `${name}@${version}`)
    for (const dependency of Object.keys(dependencies)) waiting.push([dependency, folder])
  }
  return [...versions.values()].sort()
}

function folderOf(name: string, from: string): string | undefined {
  const folder = join(from, 'node_modules', name)
  if (existsSync(join(folder, 'package.json'))) return realpathSync(folder)
  return dirname(from) === from ? undefined : folderOf(name, dirname(from))
}
