import { readFile } from 'node:fs/promises'
import { basename, dirname, extname, join, relative, resolve } from 'node:path'
import { pathToFileURL } from 'node:url'
import type { BuildFailure, BuildOptions, Loader, Message, Plugin } from 'esbuild'
import { MillraceError } from '../../common/errors.ts'
import { hashOf } from '../../common/hash.ts'
import { decodeText } from '../../common/text.ts'
import type { JobCode } from '../../spec/job-file.ts'

/** A job module and the files it imports, as one JavaScript module with a source map. Packages stay imports. */
export interface CompiledModule {
  /** The file name that it runs under, from which packages are found. */
  url: string
  text: string
  /** Of the user's sources, wherever they are on disk. */
  hash: string
}

const LOADERS: Record<string, Loader> = { '.js': 'js', '.mjs': 'js', '.cjs': 'js', '.json': 'json' }

/** CommonJS files in the bundle reach packages through this. */
const REQUIRE =
  "import { createRequire as __millraceRequire } from 'node:module'; const require = __millraceRequire(import.meta.url);"

/** Compiles without running anything. */
export async function compileModule(code: JobCode): Promise<CompiledModule> {
  const directory = code.kind === 'file' ? dirname(resolve(code.path)) : (code.directory ?? process.cwd())
  const sources = code.kind === 'text' ? [code.text] : []
  const outfile = join(directory, `${code.kind === 'file' ? basename(code.path) : 'job'}.compiled.mjs`)
  const esbuild = await import('esbuild')
  try {
    const { outputFiles } = await esbuild.build({
      ...entryOf(code, directory),
      outfile,
      bundle: true,
      packages: 'external',
      platform: 'node',
      format: 'esm',
      target: 'node24',
      banner: { js: REQUIRE },
      sourcemap: 'inline',
      sourcesContent: false,
      write: false,
      logLevel: 'silent',
      plugins: [readSources(sources)],
    })
    return { url: pathToFileURL(outfile).href, text: outputFiles[0]?.text ?? '', hash: hashOf(sources.sort()) }
  } catch (error) {
    if (!(error instanceof Error && 'errors' in error)) throw error
    const messages = (error as BuildFailure).errors.slice(0, 10).map((message) => describe(message, code, directory))
    throw new MillraceError('InvalidCode', messages.join('\n'))
  } finally {
    // The compiler is a process of its own, which would otherwise stay for the life of the job.
    await esbuild.stop()
  }
}

function entryOf(code: JobCode, directory: string): BuildOptions {
  if (code.kind === 'file') return { entryPoints: [resolve(code.path)] }
  // Blank lines put each line where it is in the manifest.
  const contents = '\n'.repeat(code.firstLine - 1) + code.text
  return { stdin: { contents, sourcefile: code.label, resolveDir: directory, loader: 'ts' } }
}

function readSources(sources: string[]): Plugin {
  return {
    name: 'read-sources',
    setup(build) {
      build.onLoad({ filter: /\.([cm]?[jt]s|json)$/ }, async ({ path }) => {
        const contents = decodeText(await readFile(path), path)
        sources.push(contents)
        return { contents, loader: LOADERS[extname(path)] ?? 'ts' }
      })
    },
  }
}

function describe({ location, text, detail }: Message, code: JobCode, directory: string): string {
  if (detail instanceof MillraceError) return detail.message
  if (location === null) {
    return code.kind === 'file' ? `spec.code.path: cannot read the module ${code.path}. ${text}` : text
  }
  const isEntry = code.kind === 'text' && relative(directory, resolve(location.file)) === code.label
  return `${isEntry ? code.label : location.file}:${location.line}: ${text}`
}
