import { readFile } from 'node:fs/promises'
import { dirname, extname, relative, resolve } from 'node:path'
import type { BuildFailure, BuildOptions, Loader, Message, Plugin } from 'esbuild'
import { MillraceError } from '../../common/errors.ts'
import { decodeText } from '../../common/text.ts'
import type { JobCode } from '../../spec/job-file.ts'

/** Beside TypeScript, every kind of file that esbuild would load by itself. */
const LOADERS: Record<string, Loader> = {
  '.jsx': 'jsx',
  '.tsx': 'tsx',
  '.txt': 'text',
  '.js': 'js',
  '.mjs': 'js',
  '.cjs': 'js',
  '.json': 'json',
}

export function directoryOf(code: JobCode): string {
  return code.kind === 'file' ? dirname(resolve(code.path)) : (code.directory ?? process.cwd())
}

/** Joins a module and what it imports into one. `onRead` is told of each file, also if the build then fails. */
export async function build(
  code: JobCode,
  options: BuildOptions,
  onRead: (path: string, text: string) => void,
): Promise<string> {
  const esbuild = await import('esbuild')
  try {
    const { outputFiles } = await esbuild.build({
      ...entryOf(code),
      ...options,
      bundle: true,
      platform: 'node',
      format: 'esm',
      target: 'node24',
      write: false,
      logLevel: 'silent',
      plugins: [...(options.plugins ?? []), readSources(onRead)],
    })
    return outputFiles[0]?.text ?? ''
  } catch (error) {
    if (!(error instanceof Error && 'errors' in error)) throw error
    const messages = (error as BuildFailure).errors.slice(0, 10).map((message) => describe(message, code))
    throw new MillraceError('InvalidCode', messages.join('\n'))
  } finally {
    // The compiler is a process of its own, which would otherwise stay for the life of the job.
    await esbuild.stop()
  }
}

function entryOf(code: JobCode): BuildOptions {
  if (code.kind === 'file') return { entryPoints: [resolve(code.path)] }
  // Blank lines put each line where it is in the manifest.
  const contents = '\n'.repeat(code.firstLine - 1) + code.text
  return { stdin: { contents, sourcefile: code.label, resolveDir: directoryOf(code), loader: 'ts' } }
}

function readSources(onRead: (path: string, text: string) => void): Plugin {
  return {
    name: 'read-sources',
    setup(builder) {
      builder.onLoad({ filter: /\.([cm]?[jt]s|[jt]sx|json|txt)$/ }, async ({ path }) => {
        const contents = decodeText(await readFile(path), path)
        onRead(path, contents)
        return { contents, loader: LOADERS[extname(path)] ?? 'ts' }
      })
    },
  }
}

function describe({ location, text, detail }: Message, code: JobCode): string {
  if (detail instanceof MillraceError) return detail.message
  if (location === null) {
    return code.kind === 'file' ? `spec.code.path: cannot read the module ${code.path}. ${text}` : text
  }
  const isEntry = code.kind === 'text' && relative(directoryOf(code), resolve(location.file)) === code.label
  return `${isEntry ? code.label : location.file}:${location.line}: ${text}`
}
