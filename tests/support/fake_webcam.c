/* A Video4Linux camera, for LD_PRELOAD. It answers the kernel's requests on any file in the folder $FAKE_WEBCAM:
 * video0 is the camera, and video1 its device for metadata.
 *
 * It sends 64 x 48 YUYV at 30 frames a second. Its time passes only when its queue is found empty, or when the
 * scene changes, so that a run does not depend on the machine's load. A frame is read out two periods after its
 * exposure began. Its luma is the number in the file `scene` at that moment, but for the first three pixels, which
 * hold 16 plus its number, the exposure in steps of 100 us, and the exposure mode.
 *
 * $FAKE_LOSE, $FAKE_DAMAGE, $FAKE_SILENT and $FAKE_UNPLUG are the numbers of the frames that meet those faults.
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <linux/videodev2.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { WIDTH = 64, HEIGHT = 48, BYTES = 2 * WIDTH * HEIGHT, STRIDE = 65536, BUFFERS = 8, DELAY = 2, HISTORY = 64 };
static int exposure = 156, mode = V4L2_EXPOSURE_APERTURE_PRIORITY, queued[BUFFERS];
static int exposed, sent, scenes[HISTORY], last_scene = -1;

static int fail(int number) { errno = number; return -1; }

static int setting(const char *name) { return getenv(name) ? atoi(getenv(name)) : 1 << 30; }

static int read_scene(void) {
    char path[4096];
    int scene = 100;
    snprintf(path, sizeof path, "%s/scene", getenv("FAKE_WEBCAM"));
    FILE *file = fopen(path, "r");
    if (file) { if (fscanf(file, "%d", &scene) != 1) abort(); fclose(file); }
    return scene;
}

static int dequeue(int fd, struct v4l2_buffer *buffer) {
    int scene = read_scene(), index = 0;
    for (int i = 0; i < 5 && last_scene >= 0 && scene != last_scene; i++) scenes[exposed++ % HISTORY] = last_scene;
    last_scene = scene;
    if (sent >= setting("FAKE_UNPLUG")) return fail(ENODEV);
    if (sent >= setting("FAKE_SILENT")) return fail(EAGAIN);
    if (sent == setting("FAKE_LOSE")) sent++;
    if (sent + DELAY >= exposed) { scenes[exposed++ % HISTORY] = scene; return fail(EAGAIN); }
    while (!queued[index]) if (++index == BUFFERS) abort();
    unsigned char pixels[BYTES];
    for (int i = 0; i < BYTES; i++) pixels[i] = i % 2 ? 128 : scenes[sent % HISTORY];
    pixels[0] = 16 + sent, pixels[2] = 16 + exposure, pixels[4] = 16 + mode;
    if (pwrite(fd, pixels, BYTES, index * STRIDE) != BYTES) abort();
    long microseconds = sent * 1000000L / 30 + (sent % 2) * 9000; /* Stamps jitter. */
    queued[index] = 0;
    buffer->index = index, buffer->bytesused = BYTES;
    buffer->flags = sent++ == setting("FAKE_DAMAGE") ? V4L2_BUF_FLAG_ERROR : 0;
    buffer->timestamp = (struct timeval){1000 + microseconds / 1000000, microseconds % 1000000};
    return 0;
}

static int control(unsigned request, struct v4l2_control *control) {
    int *value = control->id == V4L2_CID_EXPOSURE_AUTO ? &mode : control->id == V4L2_CID_EXPOSURE_ABSOLUTE ? &exposure : 0;
    if (!value) return fail(EINVAL);
    if (request == VIDIOC_G_CTRL) control->value = *value;
    else if (value == &exposure && mode != V4L2_EXPOSURE_MANUAL) return fail(EACCES);
    else *value = control->value;
    return 0;
}

static int answer(int fd, int is_camera, unsigned request, void *argument) {
    struct v4l2_capability *abilities = argument;
    struct v4l2_queryctrl *range = argument;
    struct v4l2_buffer *buffer = argument;
    struct v4l2_captureparm *timing = &((struct v4l2_streamparm *)argument)->parm.capture;
    switch (request) {
    case VIDIOC_QUERYCAP:
        memset(abilities, 0, sizeof *abilities);
        strcpy((char *)abilities->card, "Bench Cam: Bench Cam");
        abilities->capabilities = V4L2_CAP_VIDEO_CAPTURE | V4L2_CAP_META_CAPTURE | V4L2_CAP_STREAMING | V4L2_CAP_DEVICE_CAPS;
        abilities->device_caps = V4L2_CAP_STREAMING | (is_camera ? V4L2_CAP_VIDEO_CAPTURE : V4L2_CAP_META_CAPTURE);
        return 0;
    case VIDIOC_G_INPUT: *(int *)argument = 0; return 0;
    case VIDIOC_S_FMT: if (getenv("FAKE_BUSY")) return fail(EBUSY); /* Otherwise it changes what it cannot do. */
    case VIDIOC_G_FMT:
        ((struct v4l2_format *)argument)->fmt.pix =
            (struct v4l2_pix_format){WIDTH, HEIGHT, V4L2_PIX_FMT_YUYV, V4L2_FIELD_NONE, 2 * WIDTH, BYTES};
        return 0;
    case VIDIOC_G_PARM: case VIDIOC_S_PARM:
        timing->capability = V4L2_CAP_TIMEPERFRAME, timing->timeperframe = (struct v4l2_fract){1, 30};
        return 0;
    case VIDIOC_REQBUFS: ((struct v4l2_requestbuffers *)argument)->count = BUFFERS; return ftruncate(fd, BUFFERS * STRIDE);
    case VIDIOC_QUERYBUF: buffer->length = BYTES, buffer->m.offset = buffer->index * STRIDE; return 0;
    case VIDIOC_QBUF: queued[buffer->index] = 1; return 0;
    case VIDIOC_DQBUF: return dequeue(fd, buffer);
    case VIDIOC_STREAMON: fputs("camera on\n", stderr); return 0;
    case VIDIOC_STREAMOFF: fputs("camera off\n", stderr); return 0;
    case VIDIOC_ENUMINPUT: return 0;
    case VIDIOC_QUERYCTRL:
        range->minimum = 3, range->maximum = 200;
        return range->id == V4L2_CID_EXPOSURE_ABSOLUTE ? 0 : fail(EINVAL);
    case VIDIOC_G_CTRL: case VIDIOC_S_CTRL: return control(request, argument);
    default: return fail(ENOTTY);
    }
}

int ioctl(int fd, unsigned long request, ...) {
    char link[64], path[4096] = "";
    const char *folder = getenv("FAKE_WEBCAM");
    va_list arguments;
    va_start(arguments, request);
    void *argument = va_arg(arguments, void *);
    va_end(arguments);
    snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
    if (_IOC_TYPE(request) == 'V' && readlink(link, path, sizeof path - 1) > 0 && !strncmp(path, folder, strlen(folder)))
        return answer(fd, path[strlen(path) - 1] == '0', request, argument);
    return ((int (*)(int, unsigned long, ...))dlsym(RTLD_NEXT, "ioctl"))(fd, request, argument);
}
