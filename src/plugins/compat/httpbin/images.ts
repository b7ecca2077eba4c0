/** A white square on a blue one, 32 pixels wide. */
export const IMAGES = new Map([
  [
    'png',
    {
      type: 'image/png',
      bytes: Buffer.from(
        'iVBORw0KGgoAAAANSUhEUgAAACAAAAAgAQMAAABJtOi3AAAABlBMVEX///8fb+uXBXurAAAAHklEQVR42mP8z8DAwMRAkGD4z8Dwnwh1xBKMRNoLAMLmBDkTU6JNAAAAAElFTkSuQmCC',
        'base64',
      ),
    },
  ],
  [
    'jpeg',
    {
      type: 'image/jpeg',
      bytes: Buffer.from(
        '/9j/4AAQSkZJRgABAQAAAQABAAD/2wBDAA0JCgsKCA0LCgsODg0PEyAVExISEyccHhcgLikxMC4pLSwzOko+MzZGNywtQFdBRkxOUlNSMj5aYVpQYEpRUk//2wBDAQ4ODhMREyYVFSZPNS01T09PT09PT09PT09PT09PT09PT09PT09PT09PT09PT09PT09PT09PT09PT09PT09PT0//wAARCAAgACADAREAAhEBAxEB/8QAFgABAQEAAAAAAAAAAAAAAAAAAAcF/8QAFBABAAAAAAAAAAAAAAAAAAAAAP/EABYBAQEBAAAAAAAAAAAAAAAAAAAFBv/EABQRAQAAAAAAAAAAAAAAAAAAAAD/2gAMAwEAAhEDEQA/AM5q0IAAABX2UXQEgatCAV9lF0BIGrQgAAAH/9k=',
        'base64',
      ),
    },
  ],
  [
    'webp',
    {
      type: 'image/webp',
      bytes: Buffer.from(
        'UklGRiwAAABXRUJQVlA4TCAAAAAvH8AHAA9wuP+D/J/9f/7jAWIaQv/SblMgov8TYA+3HA==',
        'base64',
      ),
    },
  ],
  [
    'svg',
    {
      type: 'image/svg+xml',
      bytes: Buffer.from(
        '<svg xmlns="http://www.w3.org/2000/svg" width="32" height="32"><path fill="#1f6feb" d="M0 0h32v32H0z"/><path fill="#fff" d="M8 8h16v16H8z"/></svg>\n',
      ),
    },
  ],
])
