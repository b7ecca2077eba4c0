import { readFileSync } from 'node:fs'

/** A file that ships with infrabin, by its path from the package's root. */
export function packageFile(path: string): URL {
  return new URL(`../../${path}`, import.meta.url)
}

/** The release of infrabin itself, as against `APP_VERSION`, the version that a pod plays. */
export const RELEASE: string = JSON.parse(readFileSync(packageFile('package.json'), 'utf8')).version
