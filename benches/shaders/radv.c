// Prints what AMD's compiler in Mesa (RADV) makes of the entry point `advance` in each SPIR-V file.
// Nothing is run, so no GPU is needed. Exits with 1 if vector registers spill.
//
//   radv FILE.spv...

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <vulkan/vulkan.h>

#define TYPE(name) .sType = VK_STRUCTURE_TYPE_##name
#define CHECK(call) check(call, #call)

// As in shaders/layout.wgsl: the uniforms, then storage buffers. Spare bindings do no harm.
enum { BINDINGS = 12, MOST_STATISTICS = 64 };

static void check(VkResult result, const char *call) {
    if (result < 0) {
        fprintf(stderr, "%s gave %d\n", call, result);
        exit(2);
    }
}

// With the checks on buffers that wgpu asks the driver for.
static VkDevice open_device(void) {
    VkApplicationInfo application = {TYPE(APPLICATION_INFO), .apiVersion = VK_API_VERSION_1_2};
    VkInstanceCreateInfo instance_info = {TYPE(INSTANCE_CREATE_INFO), .pApplicationInfo = &application};
    VkInstance instance;
    CHECK(vkCreateInstance(&instance_info, NULL, &instance));
    VkPhysicalDevice adapter;
    uint32_t adapters = 1;
    CHECK(vkEnumeratePhysicalDevices(instance, &adapters, &adapter));
    CHECK(adapters ? VK_SUCCESS : VK_ERROR_INCOMPATIBLE_DRIVER);

    VkPhysicalDeviceRobustness2FeaturesEXT robustness = {
        TYPE(PHYSICAL_DEVICE_ROBUSTNESS_2_FEATURES_EXT), .robustBufferAccess2 = VK_TRUE};
    VkPhysicalDevicePipelineExecutablePropertiesFeaturesKHR properties = {
        TYPE(PHYSICAL_DEVICE_PIPELINE_EXECUTABLE_PROPERTIES_FEATURES_KHR), .pNext = &robustness,
        .pipelineExecutableInfo = VK_TRUE};
    VkPhysicalDeviceFeatures features = {.robustBufferAccess = VK_TRUE};
    const char *extensions[] = {"VK_KHR_pipeline_executable_properties", "VK_EXT_robustness2"};
    float priority = 1;
    VkDeviceQueueCreateInfo queue = {TYPE(DEVICE_QUEUE_CREATE_INFO), .queueCount = 1, .pQueuePriorities = &priority};
    VkDeviceCreateInfo device_info = {
        TYPE(DEVICE_CREATE_INFO), .pNext = &properties, .queueCreateInfoCount = 1, .pQueueCreateInfos = &queue,
        .enabledExtensionCount = 2, .ppEnabledExtensionNames = extensions, .pEnabledFeatures = &features};
    VkDevice device;
    CHECK(vkCreateDevice(adapter, &device_info, NULL, &device));
    return device;
}

static VkPipelineLayout new_layout(VkDevice device) {
    VkDescriptorSetLayoutBinding bindings[BINDINGS];
    for (uint32_t at = 0; at < BINDINGS; at++) {
        VkDescriptorType kind = at ? VK_DESCRIPTOR_TYPE_STORAGE_BUFFER : VK_DESCRIPTOR_TYPE_UNIFORM_BUFFER;
        bindings[at] = (VkDescriptorSetLayoutBinding){at, kind, 1, VK_SHADER_STAGE_COMPUTE_BIT, NULL};
    }
    VkDescriptorSetLayoutCreateInfo set_info = {
        TYPE(DESCRIPTOR_SET_LAYOUT_CREATE_INFO), .bindingCount = BINDINGS, .pBindings = bindings};
    VkDescriptorSetLayout set;
    CHECK(vkCreateDescriptorSetLayout(device, &set_info, NULL, &set));
    VkPipelineLayoutCreateInfo info = {TYPE(PIPELINE_LAYOUT_CREATE_INFO), .setLayoutCount = 1, .pSetLayouts = &set};
    VkPipelineLayout layout;
    CHECK(vkCreatePipelineLayout(device, &info, NULL, &layout));
    return layout;
}

static VkPipeline compile(VkDevice device, VkPipelineLayout layout, const char *path) {
    static uint32_t code[1 << 22];
    FILE *file = fopen(path, "rb");
    if (!file) {
        perror(path);
        exit(2);
    }
    VkShaderModuleCreateInfo module_info = {
        TYPE(SHADER_MODULE_CREATE_INFO), .codeSize = fread(code, 1, sizeof code, file), .pCode = code};
    fclose(file);
    VkShaderModule module;
    CHECK(vkCreateShaderModule(device, &module_info, NULL, &module));
    VkComputePipelineCreateInfo info = {
        TYPE(COMPUTE_PIPELINE_CREATE_INFO), .flags = VK_PIPELINE_CREATE_CAPTURE_STATISTICS_BIT_KHR, .layout = layout,
        .stage = {TYPE(PIPELINE_SHADER_STAGE_CREATE_INFO), .stage = VK_SHADER_STAGE_COMPUTE_BIT, .module = module,
                  .pName = "advance"}};
    VkPipeline pipeline;
    CHECK(vkCreateComputePipelines(device, VK_NULL_HANDLE, 1, &info, NULL, &pipeline));
    return pipeline;
}

static unsigned statistic(VkDevice device, VkPipeline pipeline, const char *name) {
    PFN_vkGetPipelineExecutableStatisticsKHR get =
        (PFN_vkGetPipelineExecutableStatisticsKHR)vkGetDeviceProcAddr(device, "vkGetPipelineExecutableStatisticsKHR");
    VkPipelineExecutableInfoKHR info = {TYPE(PIPELINE_EXECUTABLE_INFO_KHR), .pipeline = pipeline};
    VkPipelineExecutableStatisticKHR all[MOST_STATISTICS];
    uint32_t count = MOST_STATISTICS;
    for (uint32_t at = 0; at < count; at++) {
        all[at] = (VkPipelineExecutableStatisticKHR){TYPE(PIPELINE_EXECUTABLE_STATISTIC_KHR)};
    }
    CHECK(get(device, &info, &count, all));
    for (uint32_t at = 0; at < count; at++) {
        if (strcmp(all[at].name, name) == 0) {
            return (unsigned)all[at].value.u64;
        }
    }
    fprintf(stderr, "the driver does not report %s\n", name);
    exit(2);
}

int main(int count, char **paths) {
    VkDevice device = open_device();
    VkPipelineLayout layout = new_layout(device);
    int has_spilled = 0;
    puts("| Work | Vector registers | Spilled, scalar | Spilled, vector | Instructions |\n|---|---|---|---|---|");
    for (int at = 1; at < count; at++) {
        VkPipeline pipeline = compile(device, layout, paths[at]);
        unsigned spills = statistic(device, pipeline, "Spilled VGPRs");
        printf("| %.*s | %u | %u | %u | %u |\n", (int)(strlen(paths[at]) - strlen(".spv")), paths[at],
               statistic(device, pipeline, "VGPRs"), statistic(device, pipeline, "Spilled SGPRs"), spills,
               statistic(device, pipeline, "Instructions"));
        has_spilled |= spills > 0;
    }
    return has_spilled;
}
