// Builds Dockerfiles with buildah, which needs no daemon. No image registry is used: each base image is a stand-in
// under the real one's name, made from Debian's packages and this machine's Node, npm and Java.
import { createHash } from 'node:crypto'
import {
  existsSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  realpathSync,
  renameSync,
  rmSync,
  writeFileSync,
} from 'node:fs'
import { join } from 'node:path'
import { cachePath } from '../cache.ts'
import { announce, run } from './commands.ts'

export const PAUSE_IMAGE = 'localhost/pause:1'

const DEBIAN = 'localhost/debian:minimal'
const JAVA_MODULES = 'java.se,jdk.unsupported,jdk.crypto.ec,jdk.management,jdk.security.auth'
const CERTIFICATES = '/etc/ssl/certs/ca-certificates.crt'
/** The Node in the stand-in is the one that runs this, so another version of it starts another store. */
const STORE = cachePath(`images-${process.version}`)

const buildah = (...args: string[]) =>
  run('buildah', ['--root', join(STORE, 'layers'), '--runroot', join(STORE, 'run'), ...args])

/** Each fills an empty folder with what it adds to Debian, and gives the rest of its Dockerfile. */
const STAND_INS: Record<string, (folder: string) => Promise<string>> = {
  async 'localhost/node:24-slim'(folder) {
    const npm = join(realpathSync((await run('sh', ['-c', 'command -v npm'])).trim()), '../..')
    await run('cp', ['--dereference', process.execPath, join(folder, 'node')])
    await run('cp', ['--recursive', '--dereference', npm, join(folder, 'npm')])
    return `COPY node /usr/local/bin/node
      COPY npm /usr/local/lib/node_modules/npm
      RUN ln -s ../lib/node_modules/npm/bin/npm-cli.js /usr/local/bin/npm`
  },
  async 'localhost/eclipse-temurin:17-jre'(folder) {
    const flags = ['--add-modules', JAVA_MODULES, '--no-man-pages', '--no-header-files']
    await run('jlink', [...flags, '--output', join(folder, 'java')])
    return 'COPY java /opt/java\nENV PATH=/opt/java/bin:$PATH'
  },
  // This is process 1 of every pod. Ignoring SIGCHLD makes the kernel reap what it inherits.
  [PAUSE_IMAGE]: async () => 'USER 65535\nENTRYPOINT ["env", "--ignore-signal=CHLD", "sleep", "infinity"]',
}

export async function makeBaseImages() {
  const present = (await buildah('images', '--format', '{{.Name}}:{{.Tag}}')).split('\n')
  if (!present.includes(DEBIAN)) await inScratch(makeDebian)
  for (const [image, fill] of Object.entries(STAND_INS)) {
    if (present.includes(image)) continue
    await inScratch(async (folder) => {
      writeFileSync(join(folder, 'Dockerfile'), `FROM ${DEBIAN}\n${await fill(folder)}\n`)
      await bud(image, folder)
    })
  }
}

async function makeDebian(folder: string) {
  announce(`Making the base images in ${STORE}, once`)
  const release = /^VERSION_CODENAME=(\w+)/m.exec(readFileSync('/etc/os-release', 'utf8'))![1]!
  // Like Debian's own slim images, it has no manuals or translations.
  const slim = ['doc', 'info', 'locale', 'man'].map((name) => `--dpkgopt=path-exclude=/usr/share/${name}/*`)
  await run('mmdebstrap', ['--variant=essential', '--include=libstdc++6', ...slim, release, join(folder, 'debian.tar')])
  writeFileSync(join(folder, 'Dockerfile'), 'FROM scratch\nADD debian.tar /\nENV PATH=/usr/local/bin:/usr/bin:/bin\n')
  await bud(DEBIAN, folder)
}

/** Builds the Dockerfile in `context`, or the one whose text is given. Steps whose inputs are unchanged are skipped. */
export function buildImage(image: string, context: string, dockerfile?: string) {
  return inScratch(async (folder) => {
    const file = dockerfile === undefined ? join(context, 'Dockerfile') : join(folder, 'Dockerfile')
    if (dockerfile !== undefined) writeFileSync(file, dockerfile)
    await bud(image, context, '--layers', `--file=${file}`, ...(await npmMounts(folder)))
  })
}

/** Calls `use` with a folder that holds the image in the OCI layout. */
export function withExported(image: string, use: (folder: string) => Promise<unknown>) {
  return inScratch(async (folder) => {
    // Asked for that layout itself, buildah compresses every layer, which takes twice as long.
    const blobs = join(folder, 'blobs/sha256')
    mkdirSync(blobs, { recursive: true })
    await buildah('push', '--quiet', '--disable-compression', image, `dir:${blobs}`)
    const manifest = readFileSync(join(blobs, 'manifest.json'))
    const hash = createHash('sha256').update(manifest).digest('hex')
    renameSync(join(blobs, 'manifest.json'), join(blobs, hash))
    rmSync(join(blobs, 'version'))
    const entry = {
      mediaType: 'application/vnd.oci.image.manifest.v1+json',
      digest: `sha256:${hash}`,
      size: manifest.length,
      annotations: { 'io.containerd.image.name': image },
    }
    writeFileSync(join(folder, 'index.json'), JSON.stringify({ schemaVersion: 2, manifests: [entry] }))
    writeFileSync(join(folder, 'oci-layout'), JSON.stringify({ imageLayoutVersion: '1.0.0' }))
    await use(folder)
  })
}

function bud(image: string, context: string, ...flags: string[]) {
  return buildah('bud', '--isolation=chroot', '--pull-never', `--tag=${image}`, ...flags, context)
}

/** Lends npm in a build this machine's registry, certificates and cache. None of them ends up in the image. */
async function npmMounts(folder: string) {
  const settings = await run('npm', ['config', 'get', 'registry', 'cache'])
  const setting = (name: string) => new RegExp(`^${name}=(.*)`, 'm').exec(settings)![1]!
  const [registry, cache] = [setting('registry'), setting('cache')]
  const mounts: Record<string, string> = { '/root/.npmrc': join(folder, 'npmrc'), '/root/.npm': cache }
  const lines = [`registry=${registry}`, 'prefer-offline=true', 'audit=false', 'update-notifier=false']
  if (existsSync(CERTIFICATES)) {
    mounts['/root/certificates.crt'] = CERTIFICATES
    lines.push('cafile=/root/certificates.crt')
  }
  mkdirSync(cache, { recursive: true })
  writeFileSync(join(folder, 'npmrc'), lines.join('\n'))
  return Object.entries(mounts).map(([inside, outside]) => `--volume=${outside}:${inside}`)
}

async function inScratch(work: (folder: string) => Promise<void>) {
  mkdirSync(STORE, { recursive: true })
  const folder = mkdtempSync(join(STORE, 'scratch-'))
  try {
    await work(folder)
  } finally {
    rmSync(folder, { recursive: true, force: true })
  }
}
