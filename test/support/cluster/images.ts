import { createHash } from 'node:crypto'
import { cpSync, createReadStream, existsSync, globSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { ROOT, run } from './commands.ts'

// Images without a daemon or a base image: each function fills a folder, and `writeImage` packs such folders.

const JAVA_MODULES = 'java.se,jdk.unsupported,jdk.crypto.ec,jdk.management,jdk.security.auth'

/** The files and settings of the Dockerfile's image. */
export async function millraceFiles(root) {
  const home = join(root, 'opt/millrace')
  const { packages } = JSON.parse(readFileSync(join(ROOT, 'package-lock.json'), 'utf8'))
  const dependencies = Object.keys(packages).filter(
    (path) =>
      path !== '' && !packages[path].dev && !/^node_modules\/node(\/|$)/.test(path) && existsSync(join(ROOT, path)),
  )
  for (const path of ['LICENSE', 'package.json', 'bin', ...dependencies]) copy(join(ROOT, path), join(home, path))
  await run(process.execPath, ['scripts/build.ts', join(home, 'dist')], { cwd: ROOT })
  copy(process.execPath, join(root, 'usr/local/bin/node'))
  await copyLibraries(root, [process.execPath, ...globSync(`${home}/node_modules/**/*-gnu.node`)])
  mkdirSync(join(root, 'app'))
  return { Entrypoint: ['node', '/opt/millrace/bin/millrace.js'], WorkingDir: '/app', Env: ['PATH=/usr/local/bin'] }
}

export async function kafkaFiles(root, jars) {
  const java = join(root, 'opt/java')
  await run('jlink', ['--add-modules', JAVA_MODULES, '--no-man-pages', '--no-header-files', '--output', java])
  await copyLibraries(root, [join(java, 'bin/java'), ...globSync(`${java}/lib/{server/libjvm,libzip,libjli}.so`)])
  copy(jars, join(root, 'opt/kafka'))
  return { Env: ['PATH=/opt/java/bin'] }
}

/** Process 1 of every pod. Ignoring SIGCHLD makes the kernel reap what it inherits. */
export async function pauseFiles(root) {
  const input =
    '#include <signal.h>\n#include <unistd.h>\nint main(void) { signal(SIGCHLD, SIG_IGN); for (;;) pause(); }'
  await run('cc', ['-x', 'c', '-static', '-o', join(root, 'pause'), '-'], { input })
  return { Entrypoint: ['/pause'] }
}

/** Packs a folder into `<folder>.tar`, as one layer. */
export async function packLayer(folder) {
  const file = `${folder}.tar`
  await run('tar', ['-C', folder, '--mode=a+rX', '-cf', file, '.'])
  const hash = createHash('sha256')
  for await (const chunk of createReadStream(file)) hash.update(chunk)
  return { file, digest: `sha256:${hash.digest('hex')}` }
}

/** Writes an archive in the format of `docker save`. The layers must be in the folder `work`. */
export async function writeImage(work, name, { layers, config }) {
  const rootfs = { type: 'layers', diff_ids: layers.map(({ digest }) => digest) }
  const architecture = process.arch === 'x64' ? 'amd64' : process.arch
  const files = layers.map(({ file }) => file.slice(work.length + 1))
  const settings = { architecture, os: 'linux', config: { User: '65532:65532', ...config }, rootfs }
  writeFileSync(join(work, 'config.json'), JSON.stringify(settings))
  writeFileSync(
    join(work, 'manifest.json'),
    JSON.stringify([{ Config: 'config.json', RepoTags: [name], Layers: files }]),
  )
  await run('tar', ['-cf', 'image.tar', 'manifest.json', 'config.json', ...files], { cwd: work })
  return join(work, 'image.tar')
}

function copy(from, to) {
  mkdirSync(dirname(to), { recursive: true })
  cpSync(from, to, { recursive: true, dereference: true })
}

async function copyLibraries(root, programs) {
  const listed = (await run('ldd', programs)).match(/\/\S+(?= \(0x)/g)
  for (const library of new Set(listed)) if (!library.startsWith(root)) copy(library, join(root, library))
}
